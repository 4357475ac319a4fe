"""How far a fitted model can be trusted: warnings, diagnostics and uncertainty."""

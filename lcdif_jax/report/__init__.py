"""The HTML report. `lcdif_jax.write_report` writes it."""

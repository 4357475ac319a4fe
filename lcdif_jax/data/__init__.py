"""From files, frames and arrays to coded responses."""

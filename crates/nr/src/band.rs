//! Operating bands and frequency rasters (TS 38.101-1 and TS 38.104).

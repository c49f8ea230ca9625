"""Black, Bachelier, and quoted normal vols interpolated."""

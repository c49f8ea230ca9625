"""The displaced-diffusion LIBOR market model: its forms, swap rates and paths."""

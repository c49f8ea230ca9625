"""SABR: one smile, a cube, its paths and its density equation."""

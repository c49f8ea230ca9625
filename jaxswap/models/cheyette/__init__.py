"""The one-factor Cheyette model with a linear local vol."""

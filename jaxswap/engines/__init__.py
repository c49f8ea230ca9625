"""What serves any model: the contracts of models and methods, formulas by swap rate, simulation."""

"""From starting values to estimates: the steps of EM and L-BFGS, and the optional penalty."""

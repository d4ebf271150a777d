"""MSE estimators, subsampling, calibration and regions."""

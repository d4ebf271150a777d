Calibrated = None


def calibrate():
    pass

import numpy as np


class Scorer:
    def __init__(self, n):
        pass

    def against(self, a):
        return lambda b: {"psnr": float(-10 * np.log10(np.mean((a / 255 - b / 255) ** 2)))}

"""Records torch-fidelity's Inception features under random weights. Run by `make inception-fixtures`."""

import sys
from unittest import mock

import numpy as np
import torch
from torch_fidelity.feature_extractor_inceptionv3 import FeatureExtractorInceptionV3

from tests.references import inception_inputs

if __name__ == "__main__":
    # The constructor insists on a weights file, and would download one if none were named.
    with mock.patch("torch.load"), mock.patch.object(FeatureExtractorInceptionV3, "load_state_dict"):
        network = FeatureExtractorInceptionV3("inception", ["2048"], feature_extractor_weights_path="unused")
    suffix = ".conv.weight"
    shapes = {k.removesuffix(suffix): tuple(v.shape) for k, v in network.state_dict().items() if k.endswith(suffix)}
    state = {name: torch.from_numpy(x) for name, x in inception_inputs.random_state(shapes).items()}
    assert not network.load_state_dict(state, strict=False).unexpected_keys
    (features,) = network(torch.from_numpy(inception_inputs.picture()).permute(2, 0, 1)[None])
    np.savez_compressed(sys.argv[1], names=list(shapes), shapes=list(shapes.values()), features=features.numpy())

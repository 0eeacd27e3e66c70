import dataclasses

import jax
import numpy as np
import pytest

from sic_jax import SicError, compilation
from sic_jax.contracts.model import Model
from sic_jax.models.sic.network import Sic
from sic_jax.training import config, run
from tests.networks import REFINING, random_params


def objective(parent_arch, **changes):
    settings = config.override(config.load("sic:tiny").config, [])
    parent = Model(parent_arch, random_params(parent_arch), {})
    return run.make_objective(settings.replace(model=dataclasses.replace(parent_arch, **changes)), parent)


@pytest.mark.slow
def test_a_deeper_network_starts_with_its_parents_pictures(photo):
    deeper = dataclasses.replace(REFINING, depths=(2, 1))
    grown = objective(REFINING, depths=deeper.depths).initial_weights(None)["codec"].params
    assert grown["g_s"]["stage_1"]["block_1"]["expand"]["kernel"].any()

    def picture(arch, params):
        def decoded(net, pixels):
            return net.synthesise(net.analyse(pixels), 4)

        apply = compilation.jit(lambda *given: Sic(arch).apply(*given, method=decoded), quick=True)
        return jax.device_get(apply({"params": params}, photo[None, :32, :48] / np.float32(255)))

    np.testing.assert_allclose(picture(deeper, grown), picture(REFINING, random_params(REFINING)), atol=1e-5)


def test_a_parent_cannot_lose_blocks_or_its_learned_sampler():
    with pytest.raises(SicError, match=r"can only grow .* \(2, 1\)"):
        objective(dataclasses.replace(REFINING, depths=(2, 1)), depths=(1, 2))
    with pytest.raises(SicError, match="sampler is learned, not uniform"):
        objective(REFINING, sampler="uniform")


@pytest.mark.slow
def test_the_trained_model_has_the_configs_first_step_and_not_its_parents():
    coarser = objective(REFINING, first_step=2 * REFINING.first_step)
    assert coarser.export(coarser.initial_weights(None), 0).arch.first_step == 2 * REFINING.first_step

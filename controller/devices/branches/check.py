"""A line's and a converter's losses, stated a second time for the check on plans. It shares no code with the model."""

import numpy as np

from controller.devices.claim import Claim, Excesses
from controller.site.branches import ConverterSpec, LineSpec


def line_excesses(spec: LineSpec, claim: Claim) -> Excesses:
    near_kw, far_kw = claim.plan.terminals_kw[claim.name].values()
    flow_kw = np.abs(near_kw - far_kw) / 2
    yield "passes its limit unreported", claim.unreported(flow_kw - spec.max_power_kw)
    loss_kw = spec.loss_per_kw * np.minimum(flow_kw, spec.max_power_kw) ** 2
    yield "has the wrong loss", np.abs(near_kw + far_kw - loss_kw)


def converter_excesses(spec: ConverterSpec, claim: Claim) -> Excesses:
    near_kw, far_kw = claim.plan.terminals_kw[claim.name].values()
    passed_kw = np.where(near_kw > 0, near_kw * spec.efficiency, near_kw / spec.backward_efficiency)
    yield "has the wrong loss", np.abs(far_kw + passed_kw)

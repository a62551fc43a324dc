"""A wave converter's generator, which brakes its pendulum in proportion to the speed."""

from controller.devices.wave.spec import WaveSpec
from plant_sim.plant.devices.base import Equipment, Stance, within
from plant_sim.plant.interval import Interval


class Wave(Equipment[WaveSpec], spec=WaveSpec):
    def stance(self, step: Interval, command_kw: float | None) -> Stance:
        spec, speed = self.spec, step.mean(self.spec.speed_rad_per_s)
        torque_nm = within(spec.damping_nms * speed, -spec.max_torque_nm, spec.max_torque_nm)
        return Stance(-min(torque_nm * speed / 1000, spec.max_power_kw))

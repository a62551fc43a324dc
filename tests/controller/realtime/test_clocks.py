import asyncio

from controller.realtime.clocks import PlantClock, Tick


async def test_the_first_tick_of_a_connection_waits_for_its_repeat_and_later_ones_do_not():
    """Some of the first tick's readings may have been sent before the subscription began."""
    clock = PlantClock()
    clock.reconnect()
    clock.on_tick(Tick(0, 1000))
    beat = asyncio.create_task(clock.beat(None))
    assert not (await asyncio.wait([beat], timeout=0.05))[0]
    clock.on_tick(Tick(0, 1000))
    assert (await asyncio.wait_for(beat, 1)).time_ms == 0
    clock.on_tick(Tick(1000, 1000))
    assert (await asyncio.wait_for(clock.beat(None), 1)).time_ms == 1000

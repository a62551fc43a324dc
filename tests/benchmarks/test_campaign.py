from benchmarks.campaign import run_campaign


def test_a_short_campaign_with_each_kind_of_fault(tmp_path):
    outcome = run_campaign(tmp_path, days=6, faults=16, calm_steps=4)
    assert len(outcome.faults) == 16
    assert outcome.commands > 100
    assert (outcome.past_limits, outcome.overstayed, outcome.unexpected) == ([], [], [])
    assert (outcome.worst_loss_periods, outcome.worst_resume_periods) == (0, 1)

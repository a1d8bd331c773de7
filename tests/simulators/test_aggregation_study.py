import pytest

from simulators.studies.aggregation import study


def test_the_pool_widens_calibrated_members_and_vincentization_does_not():
    figures = study("calibrated", 600)
    member, pool, vincent = (figures[name] for name in ("member", "linear-pool", "vincent"))
    assert vincent.width == pytest.approx(member.width)
    assert pool.width > 1.05 * member.width
    assert pool.dispersion < vincent.dispersion < 1
    assert vincent.crps < pool.crps < member.crps
    assert figures["vincent-both"].dispersion == pytest.approx(1, abs=0.1)

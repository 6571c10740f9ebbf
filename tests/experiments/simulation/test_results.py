from bilevel_vnt.experiments.simulation.results import with_interval


def test_a_mean_has_three_digits_unless_it_is_lost_in_its_interval():
    assert with_interval(12.345, 2.28) == "12.3 ± 2.3"
    assert with_interval(0.0, 0.0) == "0 ± 0"
    assert with_interval(7e-18, 0.0354) == with_interval(0.0, 0.0354) == "0.00000 ± 0.03540"

import pytest

from experiments import learning


@pytest.mark.slow
def test_training_through_the_optimiser_beats_least_squares_out_of_sample():
    risks = learning.main(steps=20, test_days=300)
    assert risks["true means"].mean() < risks["trained"].mean() < risks["least squares"].mean()

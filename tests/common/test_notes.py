import warnings

from support import model_of, simulate_apart


def test_one_call_raises_each_warning_once_and_the_next_call_again():
    model = model_of("y ~ age + x | s", simulate_apart())
    for _ in range(2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.report(by="age > 55")
        texts = [str(each.message) for each in caught]
        assert len(texts) == len(set(texts))
        assert sum("The samples overlap poorly" in text for text in texts) == 1

"""``python -m ridgesep`` prints the endometrial analysis of Šinkovec et al. (2020)."""

from . import compare, datasets, ridge_logit

_FULL, _SINGLE = "HG ~ NV + PI + EH", "HG ~ NV"


def _main() -> None:
    data = datasets.endometrial()
    print(ridge_logit(_FULL, data).fit(tuning="B").summary())
    print("\n\nThe paper's table, computed: the univariable model\n")
    methods = {
        "FC": "FC",
        "B": {"standardize": "unit"},
        "D": "D",
        "E": "E",
        "C": {"ties": "smallest"},
        "A": "A",
    }
    print(compare(_SINGLE, data, methods))
    print(
        "\nTwo cells of this half need an option other than the default to match the paper:\n"
        '  B is fitted with standardize="unit", and C with ties="smallest".'
    )
    print("\n\nThe paper's table, computed: the multivariable model, with the defaults\n")
    print(compare(_FULL, data))


if __name__ == "__main__":
    _main()

"""What a material's name or formula stands for. Whatever has two readings is refused."""

import difflib
import re
import unicodedata

from msctbench.errors import InputError
from msctbench.physics.substances import (
    ALIASES,
    AMBIGUOUS,
    SUBSTANCES,
    Substance,
    elements,
    known,
    plain,
    symbols,
)

_COUNT = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_FORMULA = re.compile(rf"(?:\(|(?:[A-Z][a-z]?|\))(?:{_COUNT})?)+")
_SYMBOL = re.compile(r"[A-Z][a-z]?")
_DOTS = re.compile(r"\s*[·•∙⋅*]\s*|\.(?=[A-Z(])")
_WATER = re.compile(r"(.+?)(?:\.|\s+x?\s*)((?:\d+(?:[./]\d+)?)?\s*(?:H2O|\(H2O\)))")
_MULTIPLE = re.compile(r"(\d+(?:\.\d+)?)(?:/([1-9]\d*))?\s*(.+)")
# Other words of capitals alone are far more often acronyms (PBS, CSF, SPION) or symbols in the
# wrong case (CU, SI, CSI) than what they spell.
_FORMULAS_IN_CAPITALS = ("CO", "NO", "KI", "KF", "HI", "BN", "WC", "KOH", "HCN", "KCN", "HCOOH")
# The parser of formulas calls itself for each bracket, and Python's stack is not deep.
_LONGEST_TEXT = 300
_HOW_TO_STATE = "State it as {name: ..., formula: ...} or {name: ..., mixture: {...}}."


def substance(text: str, is_formula: bool = False) -> Substance:
    """From a name in any letter case, or a formula in its exact case.

    `is_formula` says that the user called it a formula, so it is not taken for an acronym.
    """
    text = unicodedata.normalize("NFKC", text).strip().replace("\u2044", "/")
    if len(text) > _LONGEST_TEXT:
        raise InputError(
            f"The material {text[:20]}... has {len(text):,} characters; the limit is "
            f"{_LONGEST_TEXT}. Write each element once, or give a mixture."
        )
    if text in AMBIGUOUS and not (is_formula and _formula(text)):
        raise InputError(f"The material {text} could be {AMBIGUOUS[text]}. {_HOW_TO_STATE}")
    formula = _formula(text)
    named = known().get(plain(text))
    if named and not formula:
        if is_formula and text == "TIN":
            raise InputError("The formula TIN could be tin (Sn) or TiN. Write one of these.")
        return named
    if not formula:
        raise _unknown(text)
    # An acronym such as PVC, or an alloy, that also spells a formula. TiN is not one of them.
    if named and (text.isupper() or len(named.parts) > 1):
        if is_formula and text.isupper():
            raise InputError(
                f"As a formula, {text} is made of {', '.join(_SYMBOL.findall(text))}. For "
                f"{plain(text)}, give that as the material; else put a count after each symbol."
            )
        return named
    if not is_formula and _looks_like_an_acronym(formula):
        alike = [entry for entry in _usual_formulas() if entry.upper() == text]
        hint = f" Did you mean {alike[0]!r}?" if alike else ""
        raise InputError(
            f"The material {text} could be an acronym, or a compound of "
            f"{', '.join(_SYMBOL.findall(text))}.{hint} {_HOW_TO_STATE}"
        )
    return Substance({formula: 1}, _usual_formulas().get(formula))


def _formula(text: str) -> str | None:
    """The formula with brackets for its dots: CuSO4·5H2O is (CuSO4)1(H2O)5. None if it is none."""
    terms = _DOTS.split(text.translate(str.maketrans("[]", "()")))
    if hydrate := _WATER.fullmatch(terms[-1]):
        terms[-1:] = hydrate.groups()
    counted = [_counted(term) if len(terms) > 1 else (term, 1.0) for term in terms]
    counted = [(term.replace(" ", ""), count) for term, count in counted]
    if not all(_is_formula(term) and count > 0 for term, count in counted):
        return None
    for term, _ in counted:
        _refuse_misreadings(text, term)
    if len(counted) == 1:
        return counted[0][0]
    return "".join(f"({term}){count:g}" for term, count in counted)


def _counted(term: str) -> tuple[str, float]:
    """5H2O is (H2O, 5)."""
    if multiple := _MULTIPLE.fullmatch(term):
        return multiple[3], float(multiple[1]) / float(multiple[2] or 1)
    return term, 1.0


def _is_formula(term: str) -> bool:
    depths = [term[:end].count("(") - term[:end].count(")") for end in range(len(term) + 1)]
    return (
        bool(_FORMULA.fullmatch(term))
        and set(_SYMBOL.findall(term)) <= set(symbols())
        and min(depths) == depths[-1] == 0
        and "()" not in term
    )


def _refuse_misreadings(text: str, term: str) -> None:
    counts = re.findall(_COUNT, term)
    lone = re.fullmatch(r"[A-Z][a-z]?(\d+)", term)
    # No compound in use has hundreds of atoms of anything but C, H, N and O.
    hundreds = re.search(r"(?![CHNO]\d)[A-Z][a-z]?\d{3}", term)
    if re.search(r"[A-Za-z)]0\d", term) or hundreds or (lone and int(lone[1]) > 8):
        raise InputError(
            f"The material {text} is not a likely formula. Is a zero in it meant as the letter O? "
            f"If it is a trade name or an isotope, give its composition. {_HOW_TO_STATE}"
        )
    if any(float(count) == 0 for count in counts):
        raise InputError(f"The formula {text} has a count of zero. Leave that element out.")
    decimals = sum("." in count for count in counts)
    if decimals == 1 and re.search(r"[A-Za-z](?:[1-9]\d*)?\.\d+(?:[A-Z][a-z]?\d*){2}", term):
        raise InputError(
            f"The point in {text} could be a decimal point, or join two compounds. Join them "
            "with *, as in Al2O3*2SiO2, or bracket a fractional element, as in (Li)1.2MnO2."
        )
    if doped := re.fullmatch(r"(.+)\([A-Z][a-z]?\)", term):
        raise InputError(
            f"The brackets in {text} could hold a trace of a dopant, or an oxidation state. "
            f"Write {doped[1]}, or give the element's count."
        )


def _looks_like_an_acronym(text: str) -> bool:
    capitals = re.fullmatch(r"[A-Z]{2,}", text)
    return bool(capitals) and text not in _FORMULAS_IN_CAPITALS


def _usual_formulas() -> dict[str, float | None]:
    """The density of each formula that names just one of our substances, or an element."""
    pure = [entry for entry in (elements() | SUBSTANCES).values() if len(entry.parts) == 1]
    densities: dict[str, float | None] = {}
    for entry in pure:
        (formula,) = entry.parts
        densities[formula] = None if formula in densities else entry.density_g_ml
    return densities


def _unknown(text: str) -> InputError:
    alike = [formula for formula in _usual_formulas() if formula.lower() == text.lower()]
    near = alike or difflib.get_close_matches(text.lower(), [*known(), *ALIASES], n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(
        f"Unknown material {text!r}.{hint} Give an element's name, a chemical formula in its "
        f"exact case such as CaCO3, a mixture, or one of: {', '.join(SUBSTANCES)}."
    )

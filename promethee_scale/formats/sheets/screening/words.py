"""What sheets call things, in English, German, French, Spanish and Dutch."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from promethee_scale.formats.sheets.text.numbers import CURRENCY_CODES
from promethee_scale.model.names import fold

PARAMETERS = ("weight", "direction", "function", "type", "q", "p", "s", "threshold", "veto", "unit")
_KINDS = {
    "function": "function functions funktion funktionen präferenzfunktion präferenzfunktionen fonction fonctions "
    "función funciones functie functies voorkeursfunctie preferentiefunctie fn func pf shape generalized generalised f",
    "q": "indifference indifferenz indifferenzschwelle indifferenzwert indifférence indiferencia indifferentie "
    "indifferentiedrempel onverschilligheid q qj",
    "s": "gaussian gauss gauß gaussien gaussiano s sj",
    "p": "preference präferenz präferenzschwelle präferenzwert préférence preferencia preferentie voorkeur "
    "preferentiedrempel voorkeursdrempel p pj",
    "weight": "weight weights weighting weightings weightage gewicht gewichte gewichtung gewichtungen "
    "kriteriengewichte gewichtungsfaktor poids pondération pondérations peso pesos ponderación ponderaciones "
    "gewichten weging wegingen wegingsfactor importance importancia wichtigkeit weegfactor weegfactoren "
    "priority priorität priorité prioridad prioriteit coefficient coeff koeffizient coeficiente wt w wj wi",
    "direction": "direction directions richtung optimierungsrichtung sens sentido dirección richting objective "
    "objectives objectif objetivo goal ziel doel optimization optimisation optimierung optimización optimalisatie "
    "impact impacts minmax maxmin beneficial orientation polarity minimize minimise maximize maximise minimieren "
    "maximieren minimiser maximiser minimizar maximizar minimaliseren maximaliseren",
    "threshold": "threshold thresholds schwelle schwellen schwellenwert schwellenwerte seuil seuils umbral umbrales "
    "drempel drempels drempelwaarde parameter parameters paramètre paramètres parámetro parámetros",
    "veto": "veto",
    "type": "type types typ art tipo soort",
    "unit": "unit units einheit einheiten maßeinheit unité unités unidad unidades eenheid eenheden",
    "deviation": "deviation std stdev stddev sd standardabweichung stabw écart desviación standaardafwijking "
    "standaarddeviatie dev variance varianz varianza variantie σ sigma",
    "mean": "mean average avg mittelwert mittel durchschnitt gesamtdurchschnitt moyenne media promedio gemiddelde "
    "gemiddeld ø",
    "median": "median médiane mediana mediaan 50",
    "min": "min minimum minimal minima mínimo mín minimaal lowest",
    "max": "max maximum maximal maxima máximo máx maximaal highest",
    "total": "total totals totaux totale totales subtotal subtotals subtotales sum summe zwischensumme teilsumme "
    "teilergebnis gesamt gesamtsumme gesamtergebnis insgesamt ergebnis somme suma som totaal subtotaal eindtotaal ∑",
    "count": "count anzahl recuento aantal",
    "spread": "25 75 quartile quartil cuartil kwartiel range spannweite étendue rango",
    "extreme": "best worst ideal nadir beste bester schlechteste meilleur pire mejor peor slechtste",
    "remark": "description beschreibung descripción omschrijving group gruppe groupe grupo groep category kategorie "
    "catégorie categoría cluster",
}
_FILLERS = (
    "of the de du des del la le der van criterion criteria kriterium kriterien critère critères criterio criterios "
    "criterium value values wert valeur valor waarde grand sub sous general général standard estándar típica "
    "or oder ou o index factor faktor strict stricte pref normalized normalised relative overall all cost benefit "
    "each anti solution positive negative"
)
_ALSO_NAMES = {"art", "priority", "prioritat", "priorite", "prioridad", "prioriteit", "wt"}
"""Words that an alternative may well go by, so that they take more evidence."""
_ANYWHERE = ("total", "mean", "weight")
"""Kinds whose word may start or end a longer label, such as Total North."""
_CRITERIA = (
    "criterion criteria kriterium kriterien critère critères criterio criterios criterium attribute attributes "
    "indicator indicators merkmal indikator"
)
_ID = re.compile(r"(.*[ _.-])?(id|nr|no|code|key|name|nummer|index)\.?|id[ _].*|#|fid|objectid|cell|site|sku")
_ALTERNATIVES = re.compile(
    r"nom|nombre|naam|(alternati|option|opci|optie|action|variant|candida|kandida|supplier|vendor|lieferant|anbieter|fournisseur"
    r"|proveedor|leverancier|produ[ck]t|produit|model|company|firma|item|label|country|city|town|location)\S*"
)
_DIRECTIONS = {
    "min": r"min|min(imum|imi[sz]\w+|imieren|imierung|imal\w*|imo)|cost[seo]?|kosten|cout|non ?benefi\w+|negative?"
    r"|(low|lower|less|small|smaller)( is| the)? better|[-−–↓]|[-−–]1",
    "max": r"max|max(imum|imi[sz]\w+|imieren|imierung|imal\w*|imo)|benefi\w+|profit|nutzen|gain|baten|positive?"
    r"|(high|higher|more|large|larger|bigger)( is| the)? better|[+↑]|\+?1",
}
_FUNCTIONS = {
    "linear": r"linear|lineaire?|lineal|v ?(shape|form)d? ?(2|ind\w*|with indifference.*)|.* indifference area|5|v",
    "usual": r"usual|usuel(le)?|regular|ordinary|true|gewohnlich(es)?|gewoon|gebruikelijk|1|i",
    "u_shape": r"u ?(shape|form|vorm)d?|(forme|forma) (en|de) u|quasi|cuasi|u|2|ii",
    "v_shape": r"v ?(shape|form|vorm)d?|(forme|forma) (en|de) v|3|iii",
    "level": r"level|stufen?|paliers?|a paliers|nivel(es)?|niveau|4|iv",
    "gaussian": r"gauss(ian[ao]?|ien(ne)?|isch|sch(es)?|iaans)?|6|vi",
}
_UNIT = (
    rf"(?:{CURRENCY_CODES.lower()}|[km]?[$€£¥]|euros?|dollars?|%|‰|[kmcdµμ]?[mgl][23]?|[kmg]?(?:wh?|b|hz|j|v|pa|n)|t|h"
    r"|s|ms|ha|db|hp|ps|sec|min|hrs?|yrs?|mi|ft|lbs?|mph|mpg|rpm|ppm|°[cf]|pcs|stk|pts|points?|punkte|puntos|punten"
    r"|score|index|rating|note|count|(?:year|month|week|day|hour|minute|ton|tonne|mile|unit|jour|an|dia|ano)s?"
    r"|jahre?|tage?|stunden|jaar|dagen|uur|mio|mrd|million|\d+ ?(?:-|to|bis|\.\.) ?\d+)"
)
_UNITS = re.compile(rf"[(\[].*[)\]]|(?:in |en )?(?:1[0 ,.]* ?)?{_UNIT}\.?(?: ?[/ ] ?(?:1[0 ,.]* ?)?{_UNIT}\.?){{0,2}}")
_LONGEST = 80
_YES, _NO = {"1", "yes", "true", "ja", "wahr", "oui", "si"}, {"0", "no", "false", "nein", "falsch", "non", "nee"}
_OPPOSITE = {"min": "max", "max": "min"}


class Label(NamedTuple):
    kind: str
    is_exact: bool
    """Whether it says nothing else."""
    is_unmistakable: bool = False
    """Whether it is too long for a name that only happens to be such a word."""
    is_letter: bool = False


def plain(text: str) -> str:
    return "".join(
        sign for sign in unicodedata.normalize("NFD", fold(text[:_LONGEST])) if not unicodedata.combining(sign)
    )


_WORDS = {kind: {plain(word) for word in words.split()} for kind, words in _KINDS.items()}
_KNOWN = {plain(word) for word in _FILLERS.split()}.union(*_WORDS.values())
_OUTER = {word: kind for kind in _ANYWHERE for word in _WORDS[kind] if len(word) > 2}


def spellings() -> dict[str, bool]:
    """Each word as it may be typed, and whether it counts at either end of a label that has other words too."""
    words = " ".join([*_KINDS.values(), _FILLERS, "d l"]).split()
    forms = ((word, form) for word in words for form in (word, plain(word), unicodedata.normalize("NFD", word)))
    return {typed: plain(word) in _OUTER for word, form in forms for typed in (form, form.upper(), form.title())}


@lru_cache(maxsize=4096)
def label_of(text: str) -> Label | None:
    """What a row with this label may be.

    >>> label_of("Q: indifference").kind, label_of("Total général").kind, label_of("Birch")
    ('q', 'total', None)
    """
    found = re.findall(r"[^\W_]+|∑", re.split(r"(?<=\w)\s*[(\[]", re.sub(r"(?<=\w )[dl]['’]", "", plain(text)))[0])
    words = set(found)
    if not found or (found[0].isdigit() and not text.strip().endswith("%") and words <= _KNOWN):
        return None
    if not words <= _KNOWN:
        kind = _OUTER.get(found[0]) or _OUTER.get(found[-1])
        return Label(kind, False) if kind else None
    if (words & _WORDS["min"] and words & _WORDS["max"]) or {"cost", "benefit"} <= words:
        kind = "direction"
    elif words & _WORDS["deviation"] and not words & _WORDS["s"]:
        kind = "deviation"
    elif words & _WORDS["type"] and words & _WORDS["p"]:
        kind = "function"
    elif not (kind := next((kind for kind in _WORDS if words & _WORDS[kind]), None)):
        return None
    if words <= _ALSO_NAMES:
        return Label(kind, False)
    is_letter = len(found) == 1 and len(found[0]) == 1 and found[0].isascii()
    return Label(kind, True, len(found) > 1 or len(found[0]) > 7, is_letter)


def direction_of(cell: str) -> str | None:
    text = re.sub(r"(?<=\w)[-_](?=\w)", " ", plain(cell)).rstrip(".")
    return next((name for name, pattern in _DIRECTIONS.items() if re.fullmatch(pattern, text)), None)


def legend_of(label: str, codes: list[str]) -> list[str] | None:
    """The direction of each code, where a label explains them.

    >>> legend_of("Type (1 = cost, 2 = benefit)", ["2", "1"]), legend_of("Minimize?", ["yes", "no"])
    (['max', 'min'], ['min', 'max'])
    """
    text, codes = plain(label).replace("−", "-"), [plain(code) for code in codes]
    pairs = re.findall(r"([-+]?\d|[a-z]+) ?(?:=|:|for) ?([-+]?\d|[a-z]+)", text)
    pairs = [sorted(pair, key=str.isalpha) for pair in pairs if pair[0].isalpha() != pair[1].isalpha()]
    known = {code.lstrip("+"): direction for code, word in pairs if (direction := direction_of(word))}
    if not known and text[:1].isalpha() and (asked := direction_of(text.rstrip("?: "))) and set(codes) <= _YES | _NO:
        known = dict.fromkeys(_YES, asked) | dict.fromkeys(_NO, _OPPOSITE[asked])
    if len(known) == 1 and len(others := set(codes) - known.keys()) == 1:
        known[others.pop()] = _OPPOSITE[next(iter(known.values()))]
    return [known.get(code, "?") for code in codes] if known else None


def function_of(cell: str) -> str | None:
    """By its name, or by Brans's number for it."""
    text = " ".join(re.findall(r"[^\W_]+", plain(cell))) if cell.strip()[:1] not in "-−" else ""
    text = re.sub(r" ?\b(criteri\w+|kriteri\w+|critere|function|funktion|fonction|funcion|preference)\b ?", " ", text)
    text = re.sub(r"^(type|typ|tipo|t(?=\d)) ?", "", text.strip())
    for words in (text, re.sub(r"^([1-6]|[iv]+) ", "", text)):
        if name := next((name for name, pattern in _FUNCTIONS.items() if re.fullmatch(pattern, words)), None):
            return name
    return None


def is_unit(cell: str) -> bool:
    return bool(_UNITS.fullmatch(plain(cell)))


def kind_of_words(cells: list[str]) -> str | None:
    """What a row's own cells show it to be, if they are words."""
    words = [cell for cell in cells if cell and not re.fullmatch(r"[-−–+]?([\d.,]+( ?%)?)?", cell)]
    given = [cell for cell in cells if cell]
    if (words or "+" in given) and all(map(direction_of, given)):
        return "direction"
    if words and all(map(function_of, given)) and any(len(word) > 1 for word in words):
        return "function"
    return "unit" if words and 2 * sum(map(is_unit, words)) >= len(words) else None


def names_criteria(cell: str) -> bool:
    return plain(cell).rstrip(":") in map(plain, _CRITERIA.split())


def names_an_id(name: str) -> bool:
    return bool(_ID.fullmatch(fold(re.sub("(?<=[a-z])I[dD]$", " id", name[-_LONGEST:]))))


def names_alternatives(name: str) -> bool:
    return names_an_id(name) or bool(_ALTERNATIVES.fullmatch(plain(name)))


def repeats(name: str, earlier: set[str]) -> bool:
    """Whether it is an earlier name, or a pair of them, such as A1 - A2 or d(A1, A2)."""
    pair = re.split(r"\s*(?:[-–−,;/]| vs\.? )\s*", re.sub(r"^\w?\((.*)\)$", r"\1", name[: 2 * _LONGEST]))
    return name in earlier or (len(pair) == 2 and earlier.issuperset(pair))

"""What the search for terms found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from miknock_core.design.terms import Term


@dataclass(frozen=True)
class Find:
    term: Term
    p_value: float  # of its score test, given the other finds


@dataclass(frozen=True)
class Shape:
    finds: tuple[Find, ...] = ()  # a declared term is among them if it passes the same test
    held: tuple[Term, ...] = ()  # held fixed in the selection as a precaution, and never reported or refitted
    uneven: tuple[str, ...] = ()  # ordinal variables whose effect is no trend, imputed as if nominal
    tried: int = 0  # terms; 0 if there was no search
    cut_short: bool = False  # the search stopped at its limit
    fanning: bool = False  # the outcome's spread varies so much that the imputation must follow it

    @property
    def found(self) -> tuple[Term, ...]:
        return tuple(find.term for find in self.finds)

    @property
    def parents(self) -> frozenset[str]:
        return frozenset(name for term in self.found for name in term.parents)


NO_SHAPE = Shape()


def term_document(term: Term) -> dict[str, Any]:
    return {"kind": term.kind, "parents": list(term.parents)}


def term_from(document: Mapping[str, Any]) -> Term:
    return TypeAdapter(Term).validate_python({"kind": document["kind"], "parents": document["parents"]})


def shape_document(shape: Shape) -> dict[str, Any]:
    return {
        "finds": [{**term_document(find.term), "p_value": find.p_value} for find in shape.finds],
        "held": [term_document(term) for term in shape.held],
        "uneven": list(shape.uneven),
        "tried": shape.tried,
        "cut_short": shape.cut_short,
        "fanning": shape.fanning,
    }


def shape_from(document: Mapping[str, Any]) -> Shape:
    finds = tuple(Find(term_from(entry), float(entry["p_value"])) for entry in document["finds"])
    held, uneven = tuple(map(term_from, document["held"])), tuple(map(str, document["uneven"]))
    flags = (document.get(name) is True for name in ("cut_short", "fanning"))
    return Shape(finds, held, uneven, int(document["tried"]), *flags)

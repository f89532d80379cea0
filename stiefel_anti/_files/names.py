"""What the name of a column says of it, in a table of entries or of determinants."""

import re

_ROLES = {
    "imaginary": r"im(ag(inary)?)?([ _]?part)?",
    "phase": r"phase|arg|angle|sign",
    "weight": r"weights?|prob(abilit(y|ies))?|abs|modul(us|i)|magnitudes?|percent",
    "value": r"(val(ue)?s?|coeff?(icient)?s?|amp(litude)?s?|re(al)?)([ _]?part)?",
    "state": r"state|root|spin",
    "remark": r"(note|remark|comment|label|name|description)s?",
    "label": r"|id|index|no\.?|unnamed: 0",
    "index": r"[a-z]|[a-z]+[ _]?\d\d?|(index|idx|mode|orb(ital)?)[ _][a-z]|row|col(umn)?"
    r"|alpha|beta|gamma|delta",
}


def role(name: str) -> str | None:
    return next((x for x, names in _ROLES.items() if re.fullmatch(names, name.lower())), None)

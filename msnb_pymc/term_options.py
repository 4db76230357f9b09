"""The options that give a part of the model terms of its own, with their help.

Each is a flag, a key in specs and an argument in Python. This module imports nothing, so that
``--help`` stays quick.
"""

TERM_OPTIONS = {
    "dispersion": 'Terms for log alpha, such as "speed + offset(-log(length))".',
    "p01": "Terms for the logit of p01, zero to count. They replace those of --transitions.",
    "p10": "The same for p10, count to zero. If only one is given, the other is pooled.",
}

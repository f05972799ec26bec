"""One period, played many times: the draws, the start, the strangers and the questionnaire."""

"""From the evidence to a fitted model of each output. Results and goals both get their models here."""

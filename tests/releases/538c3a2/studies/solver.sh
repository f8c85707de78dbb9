#!/bin/sh
# Reads a and b from the deck, and prints their product and a table.
read -r a b < deck
echo "$a" >> "${0%/*}/calls"
awk -v a="$a" -v b="$b" 'BEGIN {
    printf "product = %.17g\nt wave\n", a * b
    for (t = 0; t <= 4; t++) printf "%d %.17g\n", t, a + b * t
    printf "%.17g\n", a + b > "sum.txt"
    printf "{\"gap\": %.17g}\n", a - b > "out.json"
}'

#!/bin/sh
# It knows that only the product can hold a comma, so it is no CSV parser.
export LC_ALL=C
echo region,sales
awk -F, 'NR > 1 { sales[$2] += $(NF - 1) * $NF } END { for (r in sales) printf "%s,%.2f\n", r, sales[r] }' orders.csv |
    sed 's/0$//' | sort -t, -k2,2nr

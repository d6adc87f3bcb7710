#!/bin/sh
# It cuts each line at its spaces, since awk's patterns have no groups.
export LC_ALL=C
awk '$6 >= 500 || $7 + 0 > 1000 { print substr($2, 2, length($2) - 2), $6, substr($3, 2), $4, "(" $7 + 0, "ms)" }' access.log

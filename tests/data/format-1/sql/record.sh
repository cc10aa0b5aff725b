#!/bin/sh
# Makes the other files here from the three scripts. Give it the koda command of release 0.1.0.
set -eu
koda=$(realpath "$1")
cd "$(dirname "$0")"
rm -rf closed asked
"$koda" sql closed -f make.sql > /dev/null
"$koda" dump --print closed > dump.txt
cp -R closed asked
"$koda" sql asked --format json -f ask.sql > answers.json
while read -r statement; do
    "$koda" sql asked -c "$statement" 2>&1 | grep -o 'constraint "[a-z_]*"'
done < refused.sql > refusals.txt
rm -r asked closed/journal/lock

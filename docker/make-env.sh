#!/bin/sh
# Writes random passwords to .env beside this script, or to the file given. Never replaces a file.
set -eu
file="${1:-$(dirname "$0")/.env}"
if [ -e "$file" ]; then
    echo "$file exists, and the databases may depend on its passwords. It is unchanged." >&2
    exit 1
fi

umask 077
for name in POSTGRES_PASSWORD PREFECT_DB_PASSWORD MLFLOW_DB_PASSWORD PREFECT_PASSWORD MLFLOW_PASSWORD MLFLOW_SECRET_KEY
do
    echo "$name=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')"
done > "$file"
echo "Wrote $file"

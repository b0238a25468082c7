#!/bin/sh
# manual.sh PROGRAM TEMPLATE prints the template, with the program's own help for @COMMANDS@.
set -eu
program=$1

# Help has a summary, a usage line, lists under headings, and then perhaps free text.
to_roff() {
  sed -e 's/\\/\\e/g' -e 's/-/\\-/g' | awk -v command="$1" '
    NR == 1 { print ".SS " command; print $0 "."; next }
    /^Usage: / { sub(/^Usage: [^ ]*\//, "Usage: "); print ".PP\n.B " substr($0, 8); next }
    /^(Positionals|Options):$/ { in_list = 1; next }
    in_list && /^$/ { in_list = 0; next }
    in_list && /^  [^ ]/ {
      split(substr($0, 3), columns, /  +/)
      print ".TP\n.B " columns[1]
      if (columns[2] != "") print "\\&" columns[2]
      next
    }
    in_list { sub(/^ +/, ""); print "\\&" $0; next }
    !in_text && /./ { in_text = 1; print ".PP\n.nf" }
    in_text { print "\\&" $0 }
    END { if (in_text) print ".fi" }'
}

version=$("$program" --version)
sed -e '/@COMMANDS@/,$d' -e "s/@VERSION@/$version/" "$2"
for command in $("$program" --help | awk 'listed && NF { print $1 } /^Subcommands:/ { listed = 1 }'); do
  "$program" "$command" --help | to_roff "${version% *} $command"
done
sed '1,/@COMMANDS@/d' "$2"

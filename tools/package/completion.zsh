#compdef nrs nrsd
# The words come from the programs' own help, so they cannot go out of date.
local -a found
local described='s/^  \([a-z]\+\).*  \([A-Z].*\)/\1:\2/p'
if (( CURRENT == 2 )); then
  found=(${(f)"$($words[1] --help | sed -n "/^Subcommands:/,\$$described")"})
elif [[ $PREFIX == -* ]]; then
  found=(${(f)"$($words[1] $words[2] --help 2>&1 | sed -n 's/^  \(-.,\)\?\(--[a-z-]\+\).*/\2/p')"})
elif [[ $words[2] == ctl && $words[CURRENT-1] != --at ]]; then
  found=(${(f)"$($words[1] ctl --help | sed -n "/^Commands:/,\$$described")"})
fi
_describe word found || _files

# Completes nrs and nrsd. The words come from their own help, so they cannot go out of date.
# shellcheck shell=bash

_nrs_words() {
  local program=${COMP_WORDS[0]} command=${COMP_WORDS[1]} previous=${COMP_WORDS[COMP_CWORD - 1]}
  if ((COMP_CWORD == 1)); then
    "$program" --help | sed -n '/^Subcommands:/,$s/^  \([a-z]\+\).*/\1/p'
  elif [[ ${COMP_WORDS[COMP_CWORD]} == -* ]]; then
    "$program" "$command" --help | sed -n 's/^  \(-.,\)\?\(--[a-z-]\+\).*/\2/p'
  elif [[ ${previous#--} == policy ]]; then
    echo fcfs frr greedy timeslice
  elif [[ $command == ctl && $previous != --at ]]; then
    "$program" ctl --help | sed -n '/^Commands:/,$s/^  \([a-z]\+\).*/\1/p'
  fi
}

_nrs() {
  # shellcheck disable=SC2207 # none has a space
  COMPREPLY=($(compgen -W "$(_nrs_words 2>/dev/null)" -- "${COMP_WORDS[COMP_CWORD]}"))
}

complete -o default -F _nrs nrs nrsd

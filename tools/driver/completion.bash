# Bash completion for bulkhead. The options come from --help, so they are never out of date.

_bulkhead() {
  local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} words='' at
  COMPREPLY=()
  for ((at = 2; at < COMP_CWORD; at++)); do
    [[ ${COMP_WORDS[at]} == -- ]] || continue
    if ((at + 1 == COMP_CWORD)); then mapfile -t COMPREPLY < <(compgen -c -- "$current"); fi
    return 0
  done

  if ((COMP_CWORD == 1)); then
    words='run map report measure doctor demo --help --version'
  elif [[ $previous == --mechanism ]]; then
    words='auto cgroup rlimit watch'
  elif [[ $previous == --halt ]]; then
    words='now,fail=1 soon,fail=1 now,success=1 soon,success=1 now,done=1 soon,done=1 never'
  elif [[ $previous == --signal ]]; then
    words='TERM INT HUP QUIT KILL USR1 USR2 ALRM'
  elif [[ $previous == --complexity ]]; then
    words='constant log_n linear n_log_n quadratic cubic exponential'
  elif [[ $current == -* ]]; then
    words=$("${COMP_WORDS[0]}" "${COMP_WORDS[1]}" --help 2> /dev/null |
      sed -nE 's/^  (-., |    )(--[a-z-]+).*/\2/p')
  fi
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o default -F _bulkhead bulkhead

# shellcheck shell=bash
# Completion for srpmctl and srpmd. It needs nothing from the bash-completion library.

# Sets the caller's `words` to the words before the cursor and `current` to the one at it.
# COMP_WORDS would not do: it splits IPv6 addresses at their colons.
_srpm_split()
{
	local line=${COMP_LINE:0:COMP_POINT}

	read -ra words <<<"$line"
	current=
	if [[ $line != *[[:space:]] ]]; then
		current=${words[-1]}
		unset 'words[-1]'
	fi
}

_srpm_offer()
{
	local word

	for word; do
		[[ $word != "$current"* ]] || COMPREPLY+=("$word")
	done
}

_srpm_offer_files()
{
	compopt -o filenames 2>/dev/null
	mapfile -t COMPREPLY < <(compgen -f -- "$current")
}

_srpm_offer_interfaces()
{
	local paths=(/sys/class/net/*/ifindex)

	paths=("${paths[@]%/*}")
	_srpm_offer "${paths[@]##*/}"
}

# Offers the value of the option just typed, or else the options not yet in the caller's `command`.
_srpm_offer_options()
{
	local option

	if [[ " $* " == *" ${command[-1]} "* ]]; then
		case ${command[-1]} in
		dscp)
			_srpm_offer be le va ef cs{0..7} af{1..4}{1..3}
			return
			;;
		interface | vrf)
			_srpm_offer_interfaces
			return
			;;
		detail | problems | strict | advertised | graphviz) ;;
		*)
			return
			;;
		esac
	fi
	for option; do
		[[ " ${command[*]} " == *" $option "* ]] || _srpm_offer "$option"
	done
}

_srpm_offer_command()
{
	local paths=(color endpoint preference discriminator)
	local probes=("${paths[@]}" to source size dscp timeout)

	case "${command[*]} " in
	" ")
		_srpm_offer show trace ping traceroute clear shutdown enable drain undrain log-level \
			reload monitor doctor decode
		;;
	*" message "*) ;;
	"show ") _srpm_offer summary policy neighbor bgp route metrics running-config s-bfd drain topology headends ;;
	"show topology "*) _srpm_offer_options color endpoint graphviz ;;
	"show headends "*) _srpm_offer_options color endpoint ;;
	"show policy "*) _srpm_offer_options color endpoint name detail ;;
	"show bgp "*) _srpm_offer_options neighbor advertised color problems ;;
	"show route "*) _srpm_offer_options color vrf table ;;
	"show metrics "*) _srpm_offer_options strict ;;
	"show s-bfd ") _srpm_offer endpoint reflector ;;
	"trace "?*) _srpm_offer_options dscp vrf table interface dot1p mark ;;
	"ping "*) _srpm_offer_options "${probes[@]}" count interval ;;
	"traceroute "*) _srpm_offer_options "${probes[@]}" max-hops ;;
	"clear ") _srpm_offer neighbor counters ;;
	"clear neighbor "?*) ((${#command[@]} > 3)) || _srpm_offer hard soft stale message ;;
	"shutdown " | "enable ") _srpm_offer neighbor ;;
	"shutdown neighbor "?*) _srpm_offer message ;;
	"drain "* | "undrain "*) _srpm_offer_options "${paths[@]}" ;;
	"log-level ") _srpm_offer error warning info debug ;;
	"log-level debug "*) _srpm_offer_options neighbor color ;;
	"reload ") _srpm_offer dry-run ;;
	"decode ") _srpm_offer_files ;;
	esac
}

_srpmctl()
{
	local words current command=() i

	COMPREPLY=()
	_srpm_split
	for ((i = 1; i < ${#words[@]}; i++)); do
		case ${words[i]} in
		-c | -s) i=$((i + 1)) ;;
		-*) ;;
		*) command+=("${words[i]}") ;;
		esac
	done
	if [[ ${words[-1]} == -[cs] ]]; then
		_srpm_offer_files
	elif [[ $current == -* ]]; then
		_srpm_offer -c -j -s --json --help --version
	else
		_srpm_offer_command
	fi
}

_srpmd()
{
	local words current

	COMPREPLY=()
	_srpm_split
	if [[ ${words[-1]} == -[cs] ]]; then
		_srpm_offer_files
	elif [[ " ${words[*]} " == *" --print "* ]]; then
		_srpm_offer -c --show-secrets
	else
		_srpm_offer -c -s --check --print --cleanup --help --version
	fi
}

complete -F _srpmctl srpmctl
complete -F _srpmd srpmd

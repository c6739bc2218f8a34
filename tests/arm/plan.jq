# Turns `meson introspect --tests --targets` into the list of suites. Each has either `left_out`,
# the reason why a static guest cannot run it, or all that is needed to run it.
(.targets | INDEX(.id)) as $targets
| [.tests[]
   | [.suite[] | sub("^[^:]*:"; "")] as $labels
   | ($labels[] | select(IN("library", "crash", "sim"))) as $group
   | [$targets[.depends[]]] as $needs
   | {name: "\($group)/\(.name)", timeout, workdir, env, cmd, files: [$needs[].filename[]]}
   | .cmd[0] as $program
   | .left_out =
       if any($needs[]; .type | startswith("shared")) then "it loads a shared library"
       elif any(.files[]; . == $program) | not then "it is a script for the host"
       elif any($labels[]; . == "host") then "it is labelled as a test for the host"
       else null end]

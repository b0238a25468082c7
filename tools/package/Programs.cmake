# What goes with the programs: manual pages and completion, and for the .deb a service.
foreach(page IN ITEMS nrs.1 nrsd.8)
  cmake_path(GET page STEM program)
  string(REGEX MATCH "[0-9]" section ${page})
  add_custom_command(OUTPUT ${page}.gz
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/manual.sh $<TARGET_FILE:${program}_program>
            ${CMAKE_CURRENT_SOURCE_DIR}/${page}.in > ${page}
    COMMAND gzip -9nf ${page}
    DEPENDS ${program}_program manual.sh ${page}.in)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${page}.gz
          DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
  install(FILES completion.bash RENAME ${program}
          DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endforeach()
add_custom_target(manual_pages ALL DEPENDS nrs.1.gz nrsd.8.gz)
install(FILES completion.zsh RENAME _nrs DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/vendor-completions)
install(FILES ${PROJECT_SOURCE_DIR}/README.md TYPE DOC)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs TYPE DOC)

# These have fixed places, so an install to a prefix leaves them out.
function(nrs_add_service name command description)
  configure_file(nrsd.service.in ${name}.service @ONLY)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${name}.service DESTINATION /lib/systemd/system
          COMPONENT service EXCLUDE_FROM_ALL)
  install(FILES ${command}.toml DESTINATION /etc/nrs COMPONENT service EXCLUDE_FROM_ALL)
endfunction()
nrs_add_service(nrsd serve "nrs file server")
nrs_add_service(nrsd-redirect redirect "nrs redirector")
install(FILES debian/copyright TYPE DOC COMPONENT service EXCLUDE_FROM_ALL)

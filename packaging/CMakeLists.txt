# What `cmake --install` adds to the program. Nothing here holds the prefix, so any can be given.
install(FILES nearfs-origin.service nearfs-mount@.service DESTINATION lib/systemd/system)
install(FILES mount.nearfs.8 DESTINATION share/man/man8)
install(DIRECTORY examples ../docs DESTINATION share/doc/nearfs)
install(FILES ../README.md DESTINATION share/doc/nearfs)

# The program tells by its name what it is run as. The kernel calls our type fuse.nearfs.
set(helpers ${CMAKE_CURRENT_BINARY_DIR}/sbin)
file(MAKE_DIRECTORY ${helpers})
foreach(helper mount.nearfs mount.fuse.nearfs umount.fuse.nearfs)
  file(CREATE_LINK ../bin/nearfs ${helpers}/${helper} SYMBOLIC)
endforeach()
install(DIRECTORY ${helpers} DESTINATION .)

set(from_help ${CMAKE_CURRENT_BINARY_DIR}/from-help)
install(CODE "
  file(REMOVE_RECURSE \"${from_help}\")
  execute_process(COMMAND \"${CMAKE_CURRENT_SOURCE_DIR}/from_help.py\" \"$<TARGET_FILE:nearfs>\"
                          \"${from_help}\" COMMAND_ERROR_IS_FATAL ANY)")
install(DIRECTORY ${from_help}/ DESTINATION share)

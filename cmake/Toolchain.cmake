set(CMAKE_CXX_STANDARD 23)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
# Line tables cost little and make profiles and crash reports readable.
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -g1 -DNDEBUG")

# Most of the time to compile a file goes on the templates that it shares with its neighbours.
option(CMAKE_UNITY_BUILD "Compile the files of a part in batches" ON)
set(CMAKE_UNITY_BUILD_BATCH_SIZE 14)
add_compile_options(-fmacro-prefix-map=${PROJECT_SOURCE_DIR}/=)

find_program(CCACHE ccache)
if(CCACHE)
  set(CMAKE_CXX_COMPILER_LAUNCHER ${CCACHE})
endif()
find_program(MOLD mold)
if(MOLD)
  add_link_options(-fuse-ld=mold)
endif()

if(NEARFS_SANITIZE)
  add_compile_options(-fsanitize=${NEARFS_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer -O1)
  add_link_options(-fsanitize=${NEARFS_SANITIZE})
endif()

# Designated initializers leave fields at their defaults on purpose. GCC takes the files of a batch
# for headers, whose anonymous namespaces it warns of.
set(NEARFS_WARNINGS -Wall -Wextra -Wshadow -Wnon-virtual-dtor -Wno-missing-field-initializers
                    -Wno-subobject-linkage)
if(NEARFS_WERROR)
  list(APPEND NEARFS_WARNINGS -Werror)
endif()

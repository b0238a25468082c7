# The settings that every target of the project shares.
function(nrs_configure_target target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  set_target_properties(${target} PROPERTIES CXX_EXTENSIONS OFF POSITION_INDEPENDENT_CODE ON)
  # Private headers are included by their path from the root, so the layering shows.
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR})
  target_compile_definitions(${target} PRIVATE NRS_VERSION="${PROJECT_VERSION}")
  target_compile_options(${target} PRIVATE -Wall -Wextra -Wconversion -fno-semantic-interposition
                                           $<$<BOOL:${NRS_WERROR}>:-Werror>)
  if(CMAKE_UNITY_BUILD)
    # g++ takes an included source for a header, and then objects to a lambda in a coroutine.
    target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
  endif()
  if(NRS_SANITIZE)
    target_compile_options(${target} PRIVATE -fsanitize=${NRS_SANITIZE} -fno-sanitize-recover=all
                                             -fno-omit-frame-pointer -D_GLIBCXX_ASSERTIONS)
    # UBSan's messages double the time to build and to start. ASan shows where it traps.
    target_compile_options(${target} PRIVATE -fsanitize-undefined-trap-on-error)
    target_link_options(${target} PUBLIC -fsanitize=${NRS_SANITIZE})
    # Relocating the sanitizers' tables would take a third of each short test.
    target_link_options(${target} PRIVATE $<$<STREQUAL:$<TARGET_PROPERTY:TYPE>,EXECUTABLE>:-no-pie>)
  endif()
endfunction()

# Declares the library nrs::<name> and installs it with the headers under include/.
function(nrs_add_library name)
  set(target nrs_${name})
  add_library(${target} STATIC ${ARGN})
  add_library(nrs::${name} ALIAS ${target})
  nrs_configure_target(${target})
  set_target_properties(${target} PROPERTIES EXPORT_NAME ${name})
  target_include_directories(${target} PUBLIC
    $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  install(TARGETS ${target} EXPORT nrs-targets)
  install(DIRECTORY include/ TYPE INCLUDE)
endfunction()

# Objects that the storage plug-in shares with the libraries and programs. They may use only
# libraries that are all headers, and fmt.
function(nrs_add_objects target)
  add_library(${target} OBJECT ${ARGN})
  nrs_configure_target(${target})
  target_include_directories(${target} PRIVATE
    ${PROJECT_SOURCE_DIR}/io/include ${PROJECT_SOURCE_DIR}/server/include)
  target_link_libraries(${target} PRIVATE
    nrs::nrs Boost::headers fmt::fmt tl::expected nlohmann_json::nlohmann_json)
endfunction()

# For code that no client's data passes through. It shortens a release build.
function(nrs_optimize_lightly target)
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-O1>)
endfunction()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)

# Defines PkgConfig::OMSHM_<prefix>, or stops and names the package to install.
macro(omshm_require prefix module package)
  pkg_check_modules(OMSHM_${prefix} IMPORTED_TARGET GLOBAL ${module})
  if(NOT OMSHM_${prefix}_FOUND)
    message(FATAL_ERROR "omshm needs ${module}. On Debian and Ubuntu: apt-get install ${package}")
  endif()
endmacro()

omshm_require(URCU "liburcu-bp>=0.11" liburcu-dev)
omshm_require(XXHASH "libxxhash>=0.8" libxxhash-dev)
if(OMSHM_HWLOC)
  omshm_require(HWLOC "hwloc>=2.0" libhwloc-dev)
endif()
if(OMSHM_PROGRAMS)
  omshm_require(JANSSON "jansson>=2.11" libjansson-dev)
endif()

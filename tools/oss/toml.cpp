// The plug-in carries its own copy of toml++, so that a site need not install that.

#define TOML_IMPLEMENTATION
#include <toml++/toml.h>

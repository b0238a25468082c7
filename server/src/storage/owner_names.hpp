#pragma once

#include <sys/types.h>

#include <string>

namespace nrs::server {

// The name, or else the number; always one word. Answers are kept for five minutes. Any thread may
// call, and may block.
std::string user_name(uid_t id);
std::string group_name(gid_t id);
/// Whether those two would answer at once.
bool knows_names(uid_t user, gid_t group);

}  // namespace nrs::server

#pragma once

#include <functional>
#include <thread>

namespace nrs::io {

/// The cores that this process may run on.
unsigned usable_cores();

/// Starts a thread that takes no signals. They stay with the program's own threads, and splice(),
/// which has no MSG_NOSIGNAL, cannot end the process with a SIGPIPE.
std::jthread start_thread(const char* name, std::function<void()> work);

}  // namespace nrs::io

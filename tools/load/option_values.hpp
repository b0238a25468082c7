// Setters for the options whose values have a grammar of their own.
#pragma once

#include <nrs/io/result.hpp>

#include "tools/load/job.hpp"

namespace nrs::load {

/// Whether `name` is one of the words of `names`.
bool is_among(std::string_view name, std::string_view names);

Result<> set_bs(DirectionOptions& io, std::string_view value);
Result<> set_bsrange(DirectionOptions& io, std::string_view value);
Result<> set_bssplit(DirectionOptions& io, std::string_view value);

Result<> set_rw(Job& job, std::string_view value);
Result<> set_rw_sequencer(Job& job, std::string_view value);
Result<> set_sync(Job& job, std::string_view value);
Result<> set_filesize(Job& job, std::string_view value);
Result<> set_file_service_type(Job& job, std::string_view value);
Result<> set_fadvise_hint(Job& job, std::string_view value);
Result<> set_ioengine(Job& job, std::string_view value);
Result<> set_rate_process(Job& job, std::string_view value);
Result<> set_startdelay(Job& job, std::string_view value);
Result<> set_percentile_list(Job& job, std::string_view value);
Result<> set_verify(Job& job, std::string_view value);
Result<> set_steadystate(Job& job, std::string_view value);
Result<> set_continue_on_error(Job& job, std::string_view value);
Result<> set_ignore_error(Job& job, std::string_view value);
Result<> set_exit_what(Job& job, std::string_view value);

}  // namespace nrs::load

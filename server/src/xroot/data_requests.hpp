#pragma once

// xroot's reads and writes.

#include "server/src/disk/prefetcher.hpp"
#include "server/src/files/read_pipeline.hpp"
#include "server/src/xroot/handle_table.hpp"
#include "server/src/xroot/response_writer.hpp"

namespace nrs::server {

// Each decodes one request, and hands it to a pipeline. That has its answer sent, unless an error
// is returned.

/// A read or a page read. The ranges that a read says will be wanted next go to `prefetcher`.
Result<> start_read(const xroot::RequestHeader& header, std::string_view payload,
                    const HandleTable& handles, ReadPipeline& reads, Prefetcher& prefetcher);
/// `scratch` is empty before and after.
Result<> start_vector_read(xroot::StreamId id, std::string_view elements,
                           const HandleTable& handles, ReadPipeline& reads,
                           std::vector<FileRange>& scratch);
/// A write or a page write. An error means that it has no data.
Result<> start_write(const xroot::RequestHeader& header, const HandleTable& handles,
                     WritePipeline& writes, ResponseWriter& responses);
/// Only its list says how much data follows, so after an error the input cannot be followed.
Result<> start_vector_write(const xroot::RequestHeader& header, std::string_view elements,
                            const HandleTable& handles, WritePipeline& writes,
                            ResponseWriter& responses);

}  // namespace nrs::server

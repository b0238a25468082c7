// The server's bounds. docs/limits.md tells operators about them.
#pragma once

#include <cstddef>
#include <cstdint>

namespace nrs::server {

constexpr unsigned kMaxThreads = 1024;
/// For each directory: as many for quick questions, and for all else. An open may have to read its
/// inode, so an array needs many at once.
constexpr unsigned kBlockingThreads = 64;
constexpr unsigned kStoreThreads = 32;
constexpr std::size_t kMaxDirectories = 256;
/// Questions that one directory has yet to answer.
constexpr std::size_t kMaxProbes = 200'000;
/// Files that loops have opened and that wait for a thread to close them, in one directory.
constexpr std::size_t kMaxCloseBacklog = 1024;
constexpr unsigned kMaxStageJobs = 256;
constexpr unsigned kReplicaJobs = 4;
/// Waiting or under way, of each kind.
constexpr std::size_t kMaxFetches = 16'384;
constexpr std::size_t kMaxReplicas = 65'536;
/// For each connection.
constexpr std::size_t kMaxHints = 256;
constexpr std::size_t kMaxTagSize = 256;
constexpr std::size_t kMaxTrace = 8 << 20;
constexpr std::size_t kLoopTraceBudget = 128 << 20;
/// A token whose issuer is silent keeps one for a while.
constexpr unsigned kLoginThreads = 32;
constexpr std::size_t kMaxConnections = 16'384;
/// For each address, unless the options say otherwise.
constexpr std::size_t kMaxClientConnections = 1024;
constexpr std::size_t kMaxClientFiles = 65'536;
/// For each session, beside its first connection.
constexpr std::size_t kMaxBoundPaths = 15;
/// Pages that have failed their CRC: in one write, and in one file without having been sent again.
constexpr std::size_t kMaxBadPagesInWrite = 128;
constexpr std::size_t kMaxBadPagesInFile = 256;
constexpr std::size_t kMaxPathSize = 4095;
/// The levels of directories that one request removes or copies. Each keeps a descriptor.
constexpr unsigned kMaxTreeDepth = 32;
/// The names that a listing of several volumes or servers remembers, to give each only once.
constexpr std::size_t kMaxListedNames = 65'536;

// A connection that passes one of these is ended.

constexpr unsigned kMaxAuthFailures = 8;
/// The data of a write does not count.
constexpr std::uint32_t kMaxPayload = 64 << 10;
/// The payload of an unsupported request is skipped unread. Stock clients write 8 MiB at a time.
constexpr std::uint32_t kMaxSkippedPayload = 128 << 20;

// A connection that reaches one of these is not read from until it is below it again.

constexpr std::size_t kMaxReads = 1024;
constexpr std::size_t kReadsIfScarce = 4;
constexpr std::size_t kMaxWrites = 256;
/// The memory for data that is received and not yet written.
constexpr std::size_t kWriteCredit = 16 << 20;
constexpr std::size_t kMaxRanges = 131'072;
constexpr std::size_t kMaxCommands = 8;
constexpr std::size_t kMaxBacklog = 4 << 20;

/// For each connection. An open past it is refused.
constexpr std::size_t kMaxOpenFiles = 4096;

/// Replies are handed to the socket's queue only while it holds less than this, so a small reply
/// waits for this much and one chunk at most.
constexpr std::size_t kLowBacklog = 256 << 10;
/// The most that one read asks of a device, and so the longest chunk of a plain read.
constexpr std::uint32_t kMaxDeviceRead = 1 << 20;
constexpr std::uint32_t kMaxDeviceWrite = 1 << 20;
/// A request of up to this size never waits for a larger one to free memory.
constexpr std::size_t kSmallRead = 64 << 10;

// The memory that one connection's reads may claim, whether they are queued, under way or done.

constexpr std::size_t kSmallCredit = 2 << 20;
/// A sequential reader's turn at the device is filled by read-ahead, which has a budget of its own.
constexpr std::size_t kBulkCredit = 8 << 20;
/// A vector read is served best with all of it in flight.
constexpr std::size_t kVectorCredit = 32 << 20;
/// Nothing is gained by running further ahead of the socket when the data is in memory.
constexpr std::size_t kCachedCredit = 256 << 10;

/// The most that is read ahead of one reader, or waits to be written behind one writer.
constexpr std::size_t kMaxStreamDepth = 256 << 20;
/// The extents that are read ahead on one device.
constexpr std::size_t kMaxExtents = 32'768;
/// Files that are read ahead, for each connection.
constexpr std::size_t kMaxStreams = 64;
/// Each origin of a store is a device, up to this many.
constexpr std::size_t kMaxOrigins = 200;
constexpr std::size_t kMinBufferMemory = 16 << 20;

}  // namespace nrs::server

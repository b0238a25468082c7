// The frames that answer a read or a vector read.
#pragma once

#include "server/src/replies.hpp"
#include "server/src/transfer.hpp"

namespace nrs::server {

struct SentFrame {
  /// How many pieces at the front of the transfer have given up their data.
  std::size_t pieces = 0;
  bool is_last = false;
  /// It has the last data, but the reply is left for the SpliceGuard to end.
  bool is_held = false;
};

/// Sends the next frame of a transfer whose first piece is done: data, or the error that ends it.
SentFrame send_frame(Replies& replies, Transfer& transfer);

/// Tells the client to send the request again later. `expected` is the wait that it would have now.
void send_deferral(Replies& replies, const Transfer& transfer, Duration expected);

/// Tells the client that the answer will follow, in about `expected`.
void send_early_reply(Replies& replies, Transfer& transfer, Duration expected);

}  // namespace nrs::server

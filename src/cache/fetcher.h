#pragma once

#include <atomic>

#include "cache/context.h"
#include "cache/recalls.h"
#include "cache/window.h"

namespace nearfs::cache {

// Brings missing bytes into the store: those that a read waits for, and those ahead of a reader
// that goes through a file. The node must be delegated. From any thread.
class Fetcher {
 public:
  Fetcher(Context& context, Recalls& recalls) : context_(context), recalls_(recalls) {}

  // Parks the call until more of the range is there.
  Step Await(Call& call, Node& node, Range range);
  // The first missing byte in the range that may be part of a hole. If there is one, the call is
  // parked until more is known.
  Result<std::optional<uint64_t>> AwaitHoles(Call& call, Node& node, Range range);
  // Call once for each read.
  void NoteRead(Node& node, Range range);
  void ReadAhead(Node& node);
  // Asks for all of a file that is missing. Returns whether there was any.
  bool Prefetch(Node& node);
  bool HasRoom() const { return window_.HasRoom(); }
  // A local change has made whatever is on its way for this range out of date.
  static void Supersede(Node& node, Range range);

 private:
  Status FetchMissing(Node& node, Range range);
  Result<std::vector<Range>> Missing(const Node& node, Range range);
  void Send(Node& node, RangeSet wanted, bool only_holes);
  void OnAnswer(FileId file, uint64_t token, const wire::Answer& answer);
  Status Install(Node& node, Range wanted, const wire::Answer::Data& data);
  Status Install(Node& node, Range wanted, const wire::Answer::Holes& holes);

  Context& context_;
  Recalls& recalls_;
  Window window_;
  std::atomic<uint64_t> last_token_ = 0;
};

}  // namespace nearfs::cache

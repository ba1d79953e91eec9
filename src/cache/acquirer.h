#pragma once

#include <optional>
#include <string>

#include "cache/context.h"

namespace nearfs::cache {

// Gets what a call lacks from the origin. Each Await parks the call on the node, and asks unless
// the same has been asked already. From any thread.
class Acquirer {
 public:
  // Which answers that come without a delegation are new enough for a call.
  struct Look {
    uint32_t probe = 0;  // The first. Zero before the call has waited.
  };

  explicit Acquirer(Context& context) : context_(context) {}

  Step AwaitData(Call& call, Node& node, bool with_content);
  // The origin may answer that changes should be synchronous instead, unless `insist`.
  Step AwaitXld(Call& call, Node& node, bool insist);

  // The node's attributes as of some moment during the call, or nothing if it is now parked.
  Result<std::optional<Stat>> Attributes(Call& call, Node& node, Look& look);

  // The file of that name, kNoFile if there is none, or nothing if the call is now parked.
  Result<std::optional<FileId>> Resolve(Call& call, Node& directory, const std::string& name,
                                        Look& look);
  Step AwaitNames(Call& call, Node& directory, uint64_t position, bool one_name);

  // For what no call needs yet. `done` runs on the event executor, whatever the answer.
  void Guess(const Node& node, Level level, std::function<void()> done);
  void GuessNames(const Node& directory, uint64_t position,
                  std::function<void(size_t entries)> done);

 private:
  std::optional<Step> AwaitSettled(Call& call, Node& node, Level level, Lack lack);
  void Ask(Node& node, bool Asked::* asked, Lack lack, wire::Request::Acquire acquire);
  void Conclude(Node& node, Lack lack, const wire::Answer& answer);

  Context& context_;
};

}  // namespace nearfs::cache

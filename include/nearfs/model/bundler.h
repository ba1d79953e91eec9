#pragma once

#include <memory>
#include <optional>
#include <utility>

#include "nearfs/model/link.h"
#include "nearfs/model/protocol.h"

namespace nearfs {

// Sends many messages of the control lane as a few, in order. Not thread-safe.
template <typename Message>
class Bundler {
 public:
  explicit Bundler(std::shared_ptr<Connection<Message>> connection)
      : connection_(std::move(connection)) {}

  void Add(Message message) {
    bytes_ += message.ByteSizeLong();
    if (bundle_) {
      *bundle_->add_more() = std::move(message);
    } else {
      bundle_ = std::move(message);
    }
    if (bytes_ >= kBundleBytes) Send();
  }

  // Must follow the last Add.
  void Send() {
    if (bundle_) connection_->Send(Lane::kControl, *std::exchange(bundle_, std::nullopt));
    bytes_ = 0;
  }

  bool empty() const { return !bundle_; }

 private:
  std::shared_ptr<Connection<Message>> connection_;
  std::optional<Message> bundle_;
  size_t bytes_ = 0;
};

}  // namespace nearfs

mod broker;
mod contract;
mod embedded;
mod kafka;
mod support;

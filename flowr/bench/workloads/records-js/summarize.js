/** @param {Record<string, any>} order */
module.exports = function summarize(order) {
  if (!order.paid) return undefined;
  const { id, customer, city } = order;
  return { id, customer, city, total: order.quantity * order.cents, tags: order.tags.length };
};
